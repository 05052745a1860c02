from gmrfseg.runs.report.figures import overlays
from gmrfseg.runs.report.planes import planes


def pictures(outputs):
    return {"overlays": overlays(planes(outputs.study), outputs, ["#0072b2", "#009e73"])}
