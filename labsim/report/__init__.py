"""Shows results to people: as text in the terminal, in a notebook, as plots and as pages.

`views` describes each kind of result as a `View` of plain text, with the phrases of `wording` and the
drawings of `plots`. `show` hands that view to `terminal`, `page` or `figures`.
"""
