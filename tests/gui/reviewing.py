"""What the panel's tests look at: the file, the chosen object and its colours."""

from osgeo import gdal
from qgis.core import QgsExpressionContextUtils, QgsRenderContext


def stored(path="objects.gpkg", field="status"):
    """By rank, as another program would read it now."""
    store = gdal.OpenEx(str(path), gdal.OF_VECTOR)
    return [f[field] or "" for f in sorted(store.GetLayer(0), key=lambda f: f["rank"])]


def current(desk):
    review = desk.review
    return review.layer.getFeature(review.queue.record(review.list.row).id)


def colours(layer, rank):
    """Those that the layer's style draws an object with."""
    context, renderer = QgsRenderContext(), layer.renderer().clone()
    feature = next(layer.getFeatures(f"rank = {rank}"))
    context.expressionContext().appendScope(QgsExpressionContextUtils.layerScope(layer))
    context.expressionContext().setFeature(feature)
    renderer.startRender(context, layer.fields())
    parts = [symbol.symbolLayer(0) for symbol in renderer.symbolsForFeature(feature, context)]
    found = {part.strokeColor().name() for part in parts if part.layerType() == "SimpleFill"}
    renderer.stopRender(context)
    return found
