"""From many images to one list: which were searched, where photos lie, and what is seen twice."""
