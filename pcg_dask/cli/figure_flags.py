"""The flags that say how a network is drawn, which `select` and `report` share."""

import click

annotations = click.option(
    "--annotations",
    metavar="FILE",
    help="A CSV file of the variables' names with a column group, label or both; or the word community.",
)
layout = click.option(
    "--layout", metavar="FILE", help="A CSV file of the variables' x and y, to draw them at."
)
