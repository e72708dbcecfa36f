QIF_LIMITS=None
def fix_pairs():pass
