"""From bytes to cells: encodings, lines, headers and numbers, for every format that holds text."""
