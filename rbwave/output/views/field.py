"""The entry point to the views: users get a `Field` of a wave in a box, and a `State` of one without a geometry."""

from typing import Any

from rbwave.output.geometries.handler_table import handler_for
from rbwave.output.views.box_field import Field
from rbwave.output.views.state import State
from rbwave.output.views.view import Note
from rbwave.truth.waves import Wave

__all__ = ["Field", "State", "field_of"]


def field_of(wave: Wave, note: Note = "") -> Any:
    """Return the view that suits the wave's geometry. Its pictures and files carry the ``note``."""
    return handler_for(wave.problem).view(wave, note)
