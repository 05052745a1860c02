from gmrfseg.runs.classes import ClassOutputs

OUTPUTS = ClassOutputs
