"""For MkDocs: typesets the equations as MathML when the site is built, so that a page needs no script for them."""

import html
import re

from latex2mathml.converter import convert

_EQUATION = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content, **_):
    def typeset(found):
        tag, latex = found.groups()
        mathml = convert(html.unescape(latex).strip(), display="block" if tag == "div" else "inline")
        return f'<{tag} class="equation">{mathml}</{tag}>'

    return _EQUATION.sub(typeset, content)
