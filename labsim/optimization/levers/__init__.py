"""The changes that cost a lab nothing, searched together: the routing, the dispatch rules and the menu."""
