"""HTML from the templates, with every value escaped."""

from functools import cache

import jinja2

from gmrfseg.base.words import rounded


def render(template: str, **values: object) -> str:
    """`template` is a path within the package."""
    return _environment().get_template(template).render(**values)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("gmrfseg", ""),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["rounded"] = rounded
    environment.filters["zip"] = zip
    return environment
