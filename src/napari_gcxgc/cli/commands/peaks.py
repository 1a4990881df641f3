"""gcxgc peaks"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from napari_gcxgc.cli.options import ALIGNMENT, NistProgram, figure_options, method_options
from napari_gcxgc.cli.terminal import progress_bar, say
from napari_gcxgc.io.outputs import require_distinct
from napari_gcxgc.io.samples import sample_path
from napari_gcxgc.model.errors import GcxgcError
from napari_gcxgc.model.method import Method
from napari_gcxgc.model.progress import part_of
from napari_gcxgc.model.settings.figure import FigureSettings
from napari_gcxgc.model.settings.resolution import DOUBTFUL_BELOW_V


@figure_options
@method_options("read", "fold", "baseline", "peaks", "resolution", "library", *ALIGNMENT)
def peaks(
    method: Method,
    figure_settings: FigureSettings,
    file: Annotated[Path | None, typer.Argument(help="The run. Default: the sample.")] = None,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The peak table, .csv or .xlsx. Default: print it."),
    ] = None,
    pairs: Annotated[
        Path | None, typer.Option(help="Also measure resolution, and write the pairs here.")
    ] = None,
    figure: Annotated[Path | None, typer.Option(help="The map, .png, .svg or .pdf.")] = None,
    library: Annotated[
        list[Path] | None,
        typer.Option(help="Name the peaks from this MSP file or NIST folder. Repeatable."),
    ] = None,
    ladder: Annotated[
        Path | None, typer.Option(help="Add retention indices from this table of standards.")
    ] = None,
    interpolate_ri: Annotated[
        bool, typer.Option("--interpolate-ri", help="Index each apex between the modulations.")
    ] = False,
    template: Annotated[
        Path | None, typer.Option(help="Take names, groups and zones from this template.")
    ] = None,
    reference: Annotated[
        Path | None, typer.Option(help="The run on which a template without anchors was drawn.")
    ] = None,
    targets: Annotated[
        Path | None, typer.Option(help="Write the template's named peaks here, found or not.")
    ] = None,
    nist_program: NistProgram = None,
    rule: Annotated[
        str | None,
        typer.Option(help='List only the peaks that meet this, as "rank(149) = 1 and rt2_s > 2".'),
    ] = None,
) -> None:
    """Detect the 2D peaks of a run, or find its compounds, and write their table."""
    from napari_gcxgc.identify.retention_index import index_columns, peak_indices, require_ladder_in
    from napari_gcxgc.identify.rules import halogen_column, has_mass_spectra, match_rule
    from napari_gcxgc.io.atomic import all_or_nothing
    from napari_gcxgc.io.tables.ladder import read_ladder
    from napari_gcxgc.io.tables.writing import csv_text, write_table
    from napari_gcxgc.model.peaks import measures_last
    from napari_gcxgc.model.rule import parse_rule
    from napari_gcxgc.processing.solvent_front import likely_solvent_front
    from napari_gcxgc.workflow.pipeline import find_peaks, open_run

    if file is None:
        file = sample_path()
        say("No file was given: using the simulated sample.")
    require_distinct(
        [file, ladder, template, reference, *(library or [])], [output, pairs, figure, targets]
    )
    if (reference or targets) and not template:
        raise GcxgcError("--reference and --targets need a --template.")
    if nist_program and not library:
        raise GcxgcError("--nist-program needs a --library.")
    if rule is not None:
        parse_rule(rule)
    with progress_bar() as progress, all_or_nothing():
        if library:
            from napari_gcxgc.identify.libraries import open_libraries

            libraries = open_libraries(library, nist_program, part_of(progress, 0, 0))
        standards = read_ladder(ladder, method.fold.phase_s) if ladder else None
        if standards and interpolate_ri:
            standards = replace(standards, interpolated=True)
        if template:
            from napari_gcxgc.study.groups.opening import apply_to_file, with_template_columns

            applied = apply_to_file(template, reference, file, method, part_of(progress, 0, 0.6))
            chrom, found = applied.chrom, applied.curated.peaks
        else:
            chrom = open_run(file, method, part_of(progress, 0, 0.2))
            found = find_peaks(chrom, method, part_of(progress, 0.2, 0.6))
        require_ladder_in(chrom.run, standards)
        table = found.to_frame()
        origin = (
            "" if template or method.fold.period_s or chrom.run.stated_period_s else " (estimated)"
        )
        rows = f"{found.noun}s"
        report = f"{file.name}: {len(found)} {rows}, period {chrom.period_s:.6g} s{origin}."
        if len(found):
            share = 100 * found.parts.share_in_peaks
            report += f"\n{rows.capitalize()} hold {share:.1f} % of the signal above the floor."
        if n_ranked := table["flag_rank"].count():
            report += (
                f"\n{(table['flags'] != '').sum()} {rows} are flagged, and {n_ranked} of them "
                "matter: see the column flag_rank."
            )
        if chrom.run.source is not None and not found.are_compounds:
            report += "\nThe run has spectra: --compounds also finds what the total signal hides."
        if not chrom.exclusions and (zone := likely_solvent_front(chrom)):
            report += f"\nIt seems to start with a solvent peak; --exclude {zone} leaves that out."
        if pairs:
            from napari_gcxgc.resolution.neighbours import resolution

            result = resolution(
                chrom, found, method.resolution, progress=part_of(progress, 0.6, 0.7)
            )
            table = table.merge(result.per_peak, on="id")
            write_table(result.pairs, pairs)
            if (run := result.summary).n_pairs:
                report += (
                    f"\n{run.n_pairs} pairs of neighbours. Least V {run.min_v:.3f}, mean "
                    f"{run.mean_v:.3f}; {run.n_doubtful} peaks under {DOUBTFUL_BELOW_V}."
                )
        if library:
            from napari_gcxgc.identify.naming import library_columns

            step = part_of(progress, 0.7, 0.95)
            columns = library_columns(chrom, found, libraries, method.library, step, standards)
            table = table.join(columns)
            report = f"{report}\n{columns.attrs.get('summary', '')}".strip()
        elif standards:
            table = table.assign(**index_columns(peak_indices(found, standards), standards))
        if has_mass_spectra(chrom.run):
            table["halogens"] = halogen_column(chrom, found, part_of(progress, 0.95, 1))
        if template:
            table = with_template_columns(table, applied)
            if targets:
                write_table(applied.target_table(), targets)
        if rule is not None:
            kept = found.ids[match_rule(chrom, found, rule)]
            table = table[table["id"].isin(kept)]
            report += f"\n{kept.size} {rows} meet the rule, and only they are listed."
        table = measures_last(table)
        if figure:
            from napari_gcxgc.figures.map import map_figure
            from napari_gcxgc.figures.marks import captioned
            from napari_gcxgc.figures.saving import save_figure

            shapes = captioned(applied.project.groups) if template else []
            drawn = map_figure(chrom, table.dropna(subset="id"), shapes, found, figure_settings)
            save_figure(drawn, figure, figure_settings.dpi)
        if output:
            write_table(table, output)
    if not output:
        sys.stdout.write(csv_text(table))
    say(report)
