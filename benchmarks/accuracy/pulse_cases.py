CASES = []
TABLES = {}
