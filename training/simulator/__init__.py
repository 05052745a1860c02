"""Scans of whole heads, painted from label maps.

heads.py      the label maps, each aligned with the template
shapes.py     a new head from one of those: warps, atrophy, lesions, cavities and masses
contrasts.py  the intensity of each tissue
scanner.py    bias, blur, noise, thick slices, stripping and the field of view
flair.py      a FLAIR's normally bright places, and lesions of every size
slices.py     that FLAIR in a scanner's own slices
"""
