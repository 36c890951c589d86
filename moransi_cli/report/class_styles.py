"""The names and colors of the classes of places, which pictures and the web page share."""

from dataclasses import dataclass

from moransi_cli.report.plot_data import MapClass

TEXT_COLOR = "#222222"
GUIDE_COLOR = "#777777"


@dataclass(frozen=True)
class ClassStyle:
    """How a class of places is drawn, and its name in the legend."""

    name: str
    color: str
    marker: str = "o"
    outline: str | None = None


# Reds and blues are from ColorBrewer's RdBu, the purple from its PRGn, and the yellow from Okabe and Ito:
# safe for color-blind readers.
CLASS_STYLES = {
    MapClass.HIGH_HIGH: ClassStyle("High-High", "#b2182b"),
    MapClass.HIGH_LOW: ClassStyle("High-Low", "#ef8a62", "v"),
    MapClass.LOW_HIGH: ClassStyle("Low-High", "#67a9cf", "^"),
    MapClass.LOW_LOW: ClassStyle("Low-Low", "#2166ac", "s"),
    MapClass.HOT_P01: ClassStyle("Hot spot, p < 0.01", "#b2182b"),
    MapClass.HOT_P05: ClassStyle("Hot spot, p < 0.05", "#ef8a62"),
    MapClass.COLD_P05: ClassStyle("Cold spot, p < 0.05", "#67a9cf"),
    MapClass.COLD_P01: ClassStyle("Cold spot, p < 0.01", "#2166ac"),
    MapClass.ALIKE: ClassStyle("Other alike", "#ef8a62"),
    MapClass.UNLIKE: ClassStyle("Unlike", "#762a83"),
    MapClass.NOT_SIGNIFICANT: ClassStyle("Not significant", "#d9d9d9"),
    MapClass.NO_TEST: ClassStyle("No test", "#f0e442", outline=GUIDE_COLOR),
    MapClass.ISLAND: ClassStyle("No neighbors", TEXT_COLOR, "D"),
    MapClass.DROPPED: ClassStyle("Dropped", "#ffffff", outline=GUIDE_COLOR),
}
UNTESTED = (MapClass.NO_TEST, MapClass.ISLAND, MapClass.DROPPED)
# Later classes cover earlier ones, so the rare and the significant come last.
PAINTING_ORDER = (
    MapClass.NOT_SIGNIFICANT,
    MapClass.DROPPED,
    MapClass.NO_TEST,
    MapClass.COLD_P05,
    MapClass.HOT_P05,
    MapClass.COLD_P01,
    MapClass.HOT_P01,
    MapClass.LOW_LOW,
    MapClass.HIGH_HIGH,
    MapClass.LOW_HIGH,
    MapClass.HIGH_LOW,
    MapClass.ALIKE,
    MapClass.UNLIKE,
    MapClass.ISLAND,
)
