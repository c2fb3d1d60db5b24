"""Reads our XML launch files without `ros2 launch`, which has no wheel.

It knows only what they use, and fails on anything else.
"""

import re
from dataclasses import dataclass, field
from pathlib import Path
from xml.etree import ElementTree

import yaml

ROOT = Path(__file__).resolve().parents[1]
LAUNCH_FILES = sorted(ROOT.glob("launch/*.launch.xml"))


@dataclass
class Launched:
    package: str
    executable: str
    arguments: list[str]
    parameters: dict[str, object]
    remaps: dict[str, str]
    files: list[Path] = field(default_factory=list)


def declared_arguments(path):
    """Each argument's default, or None."""
    return {arg.get("name"): arg.get("default") for arg in ElementTree.parse(path).findall("arg")}


def nodes(path, **arguments):
    return list(_visit(ElementTree.parse(path).getroot(), arguments, {}, {}))


def _visit(parent, variables, parameters, remaps):
    for element in parent:
        get = _attributes(element, variables)
        if get("if", "true") != "true" or get("unless", "false") != "false":
            continue
        match element.tag:
            case "arg":
                value = variables.setdefault(get("name"), get("default"))
                assert value is not None, f"the argument {get('name')} is not given"
            case "let":
                variables[get("name")] = get("value")
            case "set_parameter":
                parameters[get("name")] = yaml.safe_load(get("value"))
            case "set_remap":
                remaps[get("from")] = get("to")
            case "group":
                yield from _visit(element, dict(variables), dict(parameters), dict(remaps))
            case "include":
                for arg in element:
                    assert arg.get("name") in _all_arguments(get("file")), arg.get("name")
                    variables[arg.get("name")] = _attributes(arg, variables)("value")
                included = ElementTree.parse(get("file")).getroot()
                yield from _visit(included, variables, parameters, remaps)
            case _:
                assert element.tag == "node", f"teach this reader <{element.tag}>"
                yield _node(element, variables, dict(parameters), dict(remaps))


def _all_arguments(path):
    names = set(declared_arguments(path))
    for include in ElementTree.parse(path).iter("include"):
        names |= _all_arguments(_attributes(include, {})("file"))
    return names


def _node(element, variables, parameters, remaps):
    get = _attributes(element, variables)
    assert not set(element.get("args", "")) & set("'\""), "launch cannot quote a substitution"
    words = get("args", "").split()
    node = Launched(get("pkg"), get("exec"), words, parameters, remaps)
    for child in element:
        get = _attributes(child, variables)
        if child.tag == "remap":
            remaps[get("from")] = get("to")
        elif get("from"):
            node.files.append(Path(get("from")))
        else:
            value = get("value")
            is_text = get("type") == "str" or not value
            parameters[get("name")] = value if is_text else yaml.safe_load(value)
    return node


def _attributes(element, variables):
    def substitute(match):
        kind, name, *default = match[1].split(" ")
        if (kind, name) == ("find-pkg-share", "lidartag_ros"):
            return str(ROOT)
        assert kind == "var", f"teach this reader {match[0]}"
        return variables.get(name, default[0]) if default else variables[name]

    def get(name, default=None):
        text = element.get(name, default)
        while text and "$(" in text:
            text = re.sub(r"\$\(([^()]*)\)", substitute, text)
        return text

    return get
