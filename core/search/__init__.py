"""How `detect` and `similar` get from pixels to a ranked list. Read it in this order:

search      the steps below, in order
settings    what the user asked for
components  each spectrum as a few numbers without units
rarity      kernel RX on such numbers
pyramid     the image of components at every scale, on disk
scales      what is usual at each scale
evidence    cheap cues for every pixel: the score map, and its peaks
scorer      how the cues add up to the score map
candidates  the peaks that are looked at
growing     a region grown from each
features    what speaks for each candidate
doubts      what speaks against it, where there are masks
ranking     their merit and confidence
tracing     a candidate's outline in the image's own pixels
choosing    one outline for each object, from the top of the list down
outputs     the list, written and reported

`fitted` holds the weights. `similar` adds likeness, in `examples`, `example_pixels` and
`similarity`.
"""
