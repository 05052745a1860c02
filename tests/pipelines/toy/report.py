from gmrfseg.runs.report.figures import overlays
from gmrfseg.runs.report.layers import usual_layers
from gmrfseg.runs.report.planes import planes


def pictures(outputs):
    return {"overlays": overlays(planes(outputs.record), outputs, ["#0072b2", "#009e73"])}


layers = usual_layers
