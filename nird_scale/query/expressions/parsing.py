"""From the text of an expression to its tree."""

import functools
import itertools
import re
from collections.abc import Iterator, Sequence

from sqlglot import Dialect, exp
from sqlglot.errors import ErrorLevel, ParseError, SqlglotError
from sqlglot.tokens import Token, TokenType

from ...errors import InputError, quoted, sql_name
from .tokens import TOKEN, is_comment

MAX_LENGTH = 200_000  # characters; enough to name each number of the longest vector
MAX_DEPTH = 210  # operators within each other; the tree is walked by recursion
_MOST_BRACKETS = 100  # within each other; the parser gives up soon after
_DIALECT = Dialect.get_or_raise("postgres")
_MARK = "\0"  # before a function's name, so that no dialect renames it or moves its arguments
_FROM_TAKERS = {"extract", "substring", "trim"}
# After these words comes an operand, or a word that opens one. Any other word there is a column.
_BEFORE_OPERAND = {"and", "or", "not", "case", "when", "then", "else", "between", "like", "ilike"}
_OPENERS, _CONSTANTS = {"not", "case", "when", "select", "distinct"}, {"null", "true", "false"}
_AFTER_OPERAND = {"=", "==", "<>", "!=", "<", "<=", ">", ">=", ")", ",", "and", "or", "is", "in"}
_OPERATORS = {"div": TokenType.DIV, "//": TokenType.DIV, "xor": TokenType.NEQ}
_OPERATORS |= {"<=>": TokenType.NULLSAFE_EQ}
_COMPARISONS = exp.EQ, exp.NEQ, exp.LT, exp.LTE, exp.GT, exp.GTE
_LITERALS = TokenType.STRING, TokenType.NUMBER


def _too_long(option: str) -> InputError:
    return InputError(
        f"{option} is over the limit of {MAX_LENGTH:,} characters or 200 operators within each "
        "other. Use IN (...) for a list, or add a column that holds a part of it."
    )


def _word(token: Token | None) -> str:
    """Empty for a value, and for a name in quotes."""
    is_bare = token and token.token_type not in (*_LITERALS, TokenType.IDENTIFIER)
    return token.text.lower() if token and is_bare else ""


def _opens_a_clause(last: Token | None, call: str, word: str) -> bool:
    """As `year` does in extract(year from day), and `both` in trim(both 'x' from name)."""
    is_side = call == "trim" and word in ("both", "leading", "trailing")
    return _word(last) == "(" and (call == "extract" or is_side)


def _retyped(tokens: Sequence[Token]) -> Iterator[Token]:
    """SQL reserves words such as `group` and `from`, which tables use as names all the same."""
    expects_operand, last, calls = True, None, [""]
    for token, following in zip(tokens, [*tokens[1:], None]):
        word, after = _word(token), _word(following)
        if word == "/" and _word(last) == "/":
            continue
        word += "/" * (word == after == "/")
        is_typed = following is not None and following.token_type in _LITERALS
        is_typed |= after in ("with", "without") or (word, after) == ("array", "[")
        is_compared = following is None or after in _AFTER_OPERAND
        is_opener = word in _CONSTANTS or (word in _OPENERS and not is_compared)
        is_name = word.isidentifier() and not is_opener and not is_typed
        if not expects_operand and word in _OPERATORS:
            token.token_type = _OPERATORS[word]
        elif expects_operand and is_name and after == "(":
            if word not in ("cast", "try_cast", "in", *_FROM_TAKERS):
                token.token_type, token.text = TokenType.VAR, _MARK + word
        elif expects_operand and is_name and not _opens_a_clause(last, calls[-1], word):
            is_negated = _word(last) == "not" and word in ("between", "like", "ilike", "regexp")
            token.token_type = token.token_type if is_negated else TokenType.IDENTIFIER
        calls = (
            [*calls, _word(last)] if word == "(" else calls[: -1 if word == ")" else None] or [""]
        )
        is_symbol = bool(word) and not word[0].isalpha() and word[0] not in "_)]:"
        expects_operand = token.token_type != TokenType.IDENTIFIER and (
            is_symbol
            or word in _BEFORE_OPERAND
            or (word in ("from", "for") and calls[-1] in _FROM_TAKERS)
            or (word, _word(last)) == ("from", "distinct")
            or (word in _OPERATORS and not expects_operand)
        )
        last = token
        yield token


def _misleading(tree: exp.Expression, bare: str) -> str:
    """The remedy, if it is valid SQL that does not mean what it seems to."""
    if tree.find(exp.BitwiseAnd, exp.BitwiseOr, exp.BitwiseNot):
        return "Write AND, OR and NOT in place of &, | and ~."
    for node in tree.find_all(*_COMPARISONS):
        if isinstance(node.parent, _COMPARISONS):
            return "Write a < x < b as a < x AND x < b."
    if re.search(r"\d{4}-\d\d-\d\d", bare):
        return "Put a date in single quotes: '2024-03-01'."
    return ""


def _tree(text: str) -> exp.Expression:
    sql = "".join(
        sql_name(t[1:-1]) if re.fullmatch(r"(?s)`.+`", t) else t for t in TOKEN.findall(text)
    )
    trees = _DIALECT.parser().parse_into(exp.Condition, list(_retyped(_DIALECT.tokenize(sql))), sql)
    if len(trees) != 1 or (tree := trees[0]) is None or tree.find(exp.Query, exp.Window):
        raise ParseError("it must be one expression of a node's own columns")
    for call in tree.find_all(exp.Anonymous):
        call.set("this", call.name.removeprefix(_MARK).lower())
    for name in tree.find_all(exp.Identifier):
        name.set("quoted", not name.name.isidentifier())  # for messages
    return tree  # type: ignore[return-value]


def _cause(error: Exception) -> str:
    if not (found := getattr(error, "errors", None)):
        return str(error) if isinstance(error, ParseError) else "a quote or a comment is not closed"
    near = (found[0].get("highlight") or "").strip()
    return f"it makes no sense near {quoted(near)}" if near else "it is not whole"


@functools.lru_cache(256)
def parsed(text: str, option: str) -> exp.Expression:
    if len(text) > MAX_LENGTH:
        raise _too_long(option)
    if odd := re.search("[\0\ud800-\udfff]", text):
        raise InputError(f"{option} cannot hold the character {quoted(odd[0])}.")
    steps = ((token == "(") - (token == ")") for token in TOKEN.findall(text))
    if max(itertools.accumulate(steps), default=0) > _MOST_BRACKETS:
        raise _too_long(option)
    try:
        tree = _tree(text)
    except RecursionError:
        raise _too_long(option) from None
    except (SqlglotError, ValueError, TypeError, IndexError, AttributeError) as error:
        raise InputError(  # the parser raises all kinds on nonsense
            f"Cannot read {option}={quoted(text)}: {_cause(error)}. Write a SQL expression such as "
            "age > 30 AND city = 'Oslo'."
        ) from None
    if any(node.depth > MAX_DEPTH for node in tree.walk()):
        raise _too_long(option)
    bare = "".join("q" if t[0] in "'\"`" or is_comment(t) else t for t in TOKEN.findall(text))
    if remedy := _misleading(tree, bare):
        raise InputError(
            f"{option}={quoted(text)} would not mean in SQL what it seems to. {remedy}"
        )
    return tree


def name_of(column: exp.Column) -> str:
    """`target.price` is one name."""
    return ".".join(part.name for part in column.parts)


def names_in(node: exp.Expression) -> list[str]:
    return list(dict.fromkeys(map(name_of, node.find_all(exp.Column, bfs=False))))


def text_of(node: exp.Expression) -> str:
    return node.sql(normalize_functions=False, comments=False, unsupported_level=ErrorLevel.IGNORE)
