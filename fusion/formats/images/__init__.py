"""Image formats. Each subclass of `ImageFormat` in these modules is registered by being here."""

from fusion.core.hooks import defined_in, hookimpl
from fusion.formats.images.image_format import ImageFormat


@hookimpl
def fusion_formats() -> list[ImageFormat]:
    """Return an instance of each built-in image format."""
    return defined_in(__name__, ImageFormat)
