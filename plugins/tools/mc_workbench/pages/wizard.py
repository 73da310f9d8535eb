"""Help to write a property: a question in words, and its parts from the model's own names."""

from __future__ import annotations

from nicegui import ui

from mc_workbench.jobs.reading import Vocabulary
from mc_workbench.pages.parts import box, choice, field, text_button

#: A model with choices has "min" or "max" for {best}.
QUESTIONS = {
    "How likely is it to get there in time?": "P{best}=? [ F<={time} ({condition}) ]",
    "How likely is it ever to get there?": "P{best}=? [ F ({condition}) ]",
    "Does it get there in time, with at least this probability?": "P>={probability} [ F<={time} ({condition}) ]",
    "How long does it take to get there, on average?": "T{best}=? [ F ({condition}) ]",
    "What share of the time does this hold, in the long run?": "S{best}=? [ {condition} ]",
    "Can this never happen?": "A [ G !({condition}) ]",
    "What is the reward's rate in the long run?": 'R{{"{reward}"}}{best}=? [ S ]',
    "How much reward accumulates in this time?": 'R{{"{reward}"}}{best}=? [ C<={time} ]',
    "How much reward accumulates on the way there?": 'R{{"{reward}"}}{best}=? [ F ({condition}) ]',
}


async def ask(vocabulary: Vocabulary) -> str | None:
    """Return the property that the user has put together."""
    known = {words: form for words, form in QUESTIONS.items() if vocabulary.rewards or "{reward}" not in form}
    known |= {
        f"The model's own: {title}": text.replace("{", "{{").replace("}", "}}")
        for title, text in vocabulary.measures.items()
    }
    conditions = vocabulary.conditions or ["true"]

    def compose() -> None:
        form = known[question.value]
        values = {key: part.value or "" for key, part in fields.items()}
        for key, part in fields.items():
            part.set_visibility(f"{{{key}}}" in form and (key != "best" or bool(vocabulary.optima)))
        is_word = values["condition"].strip('"').isidentifier()
        preview.text = (form.replace("({condition})", "{condition}") if is_word else form).format(**values)

    with ui.context.client, ui.dialog() as dialog, ui.card().classes("dialog wide"):
        ui.label("Write a property").classes("title")
        question = choice("Question", list(known), next(iter(known)))
        fields: dict[str, ui.input | ui.select] = {
            "condition": choice("Condition", conditions, conditions[0], with_input=True, new_value_mode="add-unique"),
            "reward": choice("Reward", vocabulary.rewards, next(iter(vocabulary.rewards), None)),
            "time": field("Time bound", "10"),
            "probability": field("Probability", "0.9"),
            "best": choice("Scheduler", vocabulary.optima, next(iter(vocabulary.optima), None)),
        }
        for key, part in fields.items():
            part.props["prefix"] = "over all choices" if key == "best" else key
        preview = ui.label().classes("code preview")
        with box("bar end"):
            text_button("Cancel", dialog.close)
            text_button("Add", lambda: dialog.submit(preview.text), main=True)
    for part in (question, *fields.values()):
        part.on_value_change(compose)
    compose()
    chosen = await dialog
    dialog.delete()
    return chosen
