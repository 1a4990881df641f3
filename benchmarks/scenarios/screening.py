from napari_gcxgc.simulate.screening import planted_study, spiked_controls

__all__ = ["planted_study", "spiked_controls"]
