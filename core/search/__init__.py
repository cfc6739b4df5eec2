"""How `detect`, `similar` and `change` get from pixels to a ranked list. Read it in this order:

search          the steps below, in order
request         what the user asked for

The passes over the pixels:
components      each spectrum as a few numbers without units, and kernel RX on those
resolution      the grid that the search works on, and the scores on it
pyramid         the image of components at every scale
scales          the pass up, which learns what is usual at each scale
pixel_features  cheap evidence for a pixel, and how it adds up to the score map
evidence        the pass down, which gives the score map and the peaks

The objects:
candidates      the peaks that are looked at, as a `Catalog`
growing         a region grown from each
features        what speaks for each
penalties       what speaks against it, where there are masks
ranking         their logits and confidences, by the weights in the files `fitted…`
tracing         their outlines, at a finer level
choosing        one outline for each object, from the top of the list down
learning        what verdicts add to the logits, which a `saved_search` keeps

The folders `similar` and `change` hold what those two searches add.
"""
