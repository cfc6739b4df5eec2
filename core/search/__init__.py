"""How `detect`, `similar` and `change` get from pixels to a ranked list. Read it in this order:

search      the steps below, in order
settings    what the user asked for
components  each spectrum as a few numbers without units
rarity      kernel RX on such numbers
resolution  the grid that the search works on
pyramid     the image of components at every scale, on disk
halving     the pass that makes each level, and samples it
scales      what is usual at each scale
cues        cheap evidence for a pixel
scorer      how the cues add up to the score map
peaks       where they are highest
evidence    the pass that gives the score map and the peaks
candidates  the peaks that are looked at
growing     a region grown from each
features    what speaks for each candidate
doubts      what speaks against it, where there are masks
ranking     their logit and confidence
tracing     a candidate's outline at the working resolution
choosing    one outline for each object, from the top of the list down
finishing   why each stands out, its traits, and what a saved search says of it
outputs     the list, written and reported

`fitted` holds the weights. The folders `similar` and `change` hold what those two searches add.
"""
