// Defines functions in the many forms that move an argument to another register, or that change what a symbol says.
import type { Method } from './hierarchy.js';
import type { Scenario } from './scenario.js';
import { type Expression, type Filler, FILLERS, RESULT_TYPES, type ResultType, returning } from './values.js';

interface Definition {
  readonly name: string;
  readonly attribute: string;
  readonly result: string;
  readonly parameters: string;
  readonly body: string;
}

/** Writes a definition, and returns what to call it by. */
type Form = (scenario: Scenario, definition: Definition) => string;

/** Functions of one style that have equivalent bodies compile to the same code. */
export interface Style {
  readonly form: Form;
  readonly attribute: string;
  readonly result: ResultType;
  readonly before: readonly Filler[];
  readonly after: readonly Filler[];
}

function whole({ attribute, result, name, parameters, body }: Definition): string {
  return `${attribute}${result} ${name}(${parameters}) { ${body} }`;
}

function privately(wrap: (text: string) => string): Form {
  return (scenario, definition) => {
    scenario.units[scenario.unit].push(wrap(whole(definition)));
    return definition.name;
  };
}

function inNamespace(namespace: string): Form {
  return ({ header, units, random }, definition) => {
    const wrap = (text: string): string => (namespace ? `namespace ${namespace} { ${text} }` : text);
    header.push(wrap(`${definition.result} ${definition.name}(${definition.parameters});`));
    random.pick(units).push(wrap(whole(definition)));
    return `${namespace}::${definition.name}`;
  };
}

/** The host is often polymorphic itself, so that `this` can be mistaken for an argument. */
function asMember(specifier: '' | 'static ' | 'virtual ', qualifier = ''): Form {
  return (scenario, { name, attribute, result, parameters, body }) => {
    const { random } = scenario;
    const host = scenario.newName('Host');
    const base = random.chance(0.6) ? ` : ${scenario.concreteClass().name}` : '';
    const nested = random.chance(0.3) ? 'struct Nested { virtual void act() { note(5); } };' : '';
    const head = `${name}(${parameters})${qualifier}`;
    scenario.header.push(`struct ${host}${base} { ${nested} ${specifier}${result} ${head}; };`);
    random.pick(scenario.units).push(`${attribute}${result} ${host}::${head} { ${body} }`);
    if (nested) scenario.step(`hide(${scenario.create(`${host}::Nested`)})->act();`);
    return specifier === 'static ' ? `${host}::${name}` : `hide(${scenario.create(host)})->${name}`;
  };
}

const asTemplate: Form = (scenario, definition) => {
  scenario.header.push(`template <int> ${whole(definition)}`);
  return `${definition.name}<1>`;
};

const asLambda: Form = (scenario, { name, attribute, result, parameters, body }) => {
  scenario.step(`auto ${name} = [](${parameters}) ${attribute}-> ${result} { ${body} };`);
  return name;
};

function throughPointer(form: Form): Form {
  return (scenario, definition) => `hide(&${form(scenario, definition)})`;
}

const asStatic = privately((text) => `static ${text}`);

const FORMS: readonly Form[] = [
  asStatic,
  asStatic,
  privately((text) => `namespace { ${text} }`),
  inNamespace(''),
  inNamespace(''),
  inNamespace('app'),
  inNamespace('tools'),
  asMember(''),
  asMember('', ' const'),
  asMember('static '),
  asMember('virtual '),
  asTemplate,
  asLambda,
  throughPointer(asStatic),
  throughPointer(inNamespace('')),
];

/** Given the method that the function will call, it often returns the same type. */
export function randomStyle({ random }: Scenario, callee?: Method): Style {
  return {
    form: random.pick(FORMS),
    attribute: random.chance(0.8) ? 'NOINLINE ' : '',
    result: callee && random.chance(0.5) ? callee.result : random.pick(RESULT_TYPES),
    before: random.several(0, random.pick([0, 1, 3]), () => random.pick(FILLERS)),
    after: random.several(0, 1, () => random.pick(FILLERS)),
  };
}

/** Makes a `return` statement of the function's own type. */
export type Give = (value: Expression | string) => string;

/** Returns a maker of calls to the new function. Its body may use only what the header declares. */
export function defineFunction(
  scenario: Scenario,
  parameters: readonly string[],
  body: (give: Give) => string,
  { form, attribute, result, before, after } = randomStyle(scenario),
): (...values: string[]) => Expression {
  const callee = form(scenario, {
    name: scenario.newName('function'),
    attribute,
    result: result.name,
    parameters: [...before.map(({ type }) => type), ...parameters, ...after.map(({ type }) => type)].join(', '),
    body: body((value) => returning(result, value)),
  });
  const fill = (fillers: readonly Filler[]): string[] => fillers.map(({ argument }) => argument);
  return (...values) => ({
    code: `${callee}(${[...fill(before), ...values, ...fill(after)].join(', ')})`,
    type: result,
  });
}

/** A function that no caller can inline. `body` is complete. */
export function defineApart(scenario: Scenario, result: string, parameters: string, body: string): string {
  const name = scenario.newName('detour');
  scenario.header.push(`${result} ${name}(${parameters});`);
  scenario.random.pick(scenario.units).push(`NOINLINE ${result} ${name}(${parameters}) { ${body} }`);
  return name;
}
