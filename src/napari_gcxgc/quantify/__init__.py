"""How much: ion areas, groups, targets, and the one chain from an area to a published number."""
