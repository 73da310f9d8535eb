// Joins CodeMirror to what the server knows of the text. The server counts code points, and CodeMirror UTF-16 units.
const mcEditor = {
  ready: null,
  words: [],

  attach(id) {
    return (this.ready ??= this.extend(id));
  },

  async extend(id) {
    const CM = await import("nicegui-codemirror");
    while (!getElement(id)) await new Promise(requestAnimationFrame);
    await getElement(id).editorPromise;
    const view = Vue.toRaw(getElement(id).editor);
    const replace = CM.StateEffect.define();
    const marks = CM.StateField.define({
      create: () => CM.Decoration.none,
      update: (set, change) => change.effects.find((each) => each.is(replace))?.value ?? set.map(change.changes),
      provide: (field) => CM.EditorView.decorations.from(field),
    });
    const complete = (context) => {
      const word = context.matchBefore(/"?[\p{L}\d_]*/u);
      const isWanted = context.explicit || /^["\p{L}]./u.test(word.text);
      return isWanted ? { from: word.from, options: this.words, validFor: /^"?[\p{L}\d_]*$/u } : null;
    };
    const define = () => {
      emitEvent("mc_definition", [...view.state.sliceDoc(0, view.state.selection.main.head)].length);
      return true;
    };
    const extensions = [
      marks,
      CM.EditorState.languageData.of(() => [{ autocomplete: complete }]),
      CM.keymap.of([{ key: "F12", run: define }, { key: "Mod-b", run: define }]),
      CM.EditorView.contentAttributes.of({ "aria-label": "Model" }),
    ];
    view.dispatch({ effects: CM.StateEffect.appendConfig.of(extensions) });
    return { CM, view, replace };
  },

  // Returns the offset in units of each offset in code points, and of the end.
  units(view) {
    const found = [0];
    for (const character of view.state.doc.toString()) found.push(found.at(-1) + character.length);
    return found;
  },

  async mark(id, [length, spans]) {
    const { CM, view, replace } = await this.attach(id);
    const units = this.units(view);
    if (units.length !== length + 1) return; // the user has typed on, and newer marks will follow
    const ranges = spans.map(([from, to, name, title]) =>
      CM.Decoration.mark({ class: `code-${name}`, attributes: title ? { title } : {} }).range(units[from], units[to]),
    );
    view.dispatch({ effects: replace.of(CM.Decoration.set(ranges, true)) });
  },

  async select(id, [from, to]) {
    const { view } = await this.attach(id);
    const units = this.units(view);
    view.dispatch({ selection: { anchor: units[from] ?? 0, head: units[to] ?? 0 }, scrollIntoView: true });
    view.focus();
  },

  offer(id, words) {
    this.words = words.map(([label, detail]) => ({ label, detail }));
  },
};

addEventListener("keydown", (event) => {
  if ((event.ctrlKey || event.metaKey) && event.key === "s") {
    event.preventDefault();
    emitEvent("mc_save");
  }
});
