"""Writes the XML that physics engines read."""

from xml.etree.ElementTree import Element, SubElement


def add(parent: Element, tag: str, **attributes: object) -> Element:
    """Append an element; sequences become space-separated numbers."""

    def text(value: object) -> str:
        spread = hasattr(value, "__len__") and not isinstance(value, str)
        return " ".join(map(str, value)) if spread else str(value)  # type: ignore[call-overload]

    return SubElement(parent, tag, {k.rstrip("_"): text(v) for k, v in attributes.items()})
