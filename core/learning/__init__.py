"""Learning from an analyst's verdicts. Read it in this order:

traits        what an object looks like, as a few dozen numbers
lesson        what verdicts teach: how much likelier an object with certain traits is
prospects     a list's objects, and the chance of each after the verdicts so far
recipe        which bands and settings a list was made with
saved_search  lessons and their recipe, in a file
"""
