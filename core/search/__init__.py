"""How `detect` and `similar` get from pixels to a ranked list. Read it in this order:

settings         what the user asked for
components       each spectrum as a few numbers without units, and NRX learnt on those
component_tiles  passes over the image's components
cues             the signs of an anomaly at one scale, and their weights
evidence         those cues at every scale, joined into the score map
ranking          from the score map to ranked objects

`similar` makes its own score map in `examples`, `example_pixels` and `similarity`.
"""
