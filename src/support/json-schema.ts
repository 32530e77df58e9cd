// The few keywords of JSON Schema that give a value's shape. Any other keyword is passed over.

export interface Schema {
  readonly $ref?: string;
  readonly definitions?: Readonly<Record<string, Schema>>;
  readonly allOf?: readonly Schema[];
  readonly type?: string | readonly string[];
  readonly const?: unknown;
  readonly enum?: readonly unknown[];
  readonly pattern?: string;
  readonly minimum?: number;
  readonly items?: Schema;
  readonly required?: readonly string[];
  readonly properties?: Readonly<Record<string, Schema>>;
}

/** Names the first part of a value that does not fit, if there is one. */
export function findMismatch(whole: unknown, root: Schema): string | undefined {
  const visit = (value: unknown, schema: Schema, path: string): string | undefined => {
    const referred = schema.$ref ? [root.definitions![schema.$ref.slice(schema.$ref.lastIndexOf('/') + 1)]] : [];
    const inherited = firstOf([...referred, ...(schema.allOf ?? [])], (base) => visit(value, base, path));
    if (inherited) return inherited;
    if (!fits(value, schema)) return `${path || 'it'} has a wrong value`;
    if (schema.items)
      return firstOf(value as unknown[], (item, index) => visit(item, schema.items!, `${path}[${index}]`));
    if (typeOf(value) !== 'object') return undefined;
    const fields = value as Record<string, unknown>;
    const pathTo = (name: string): string => (path ? `${path}.${name}` : name);
    const missing = schema.required?.find((name) => !Object.hasOwn(fields, name));
    if (missing) return `${pathTo(missing)} is missing`;
    return firstOf(Object.entries(schema.properties ?? {}), ([name, field]) =>
      Object.hasOwn(fields, name) ? visit(fields[name], field, pathTo(name)) : undefined,
    );
  };
  return visit(whole, root, '');
}

function fits(value: unknown, schema: Schema): boolean {
  return (
    (schema.type === undefined || [schema.type].flat().includes(typeOf(value))) &&
    (!('const' in schema) || value === schema.const) &&
    (schema.enum?.includes(value) ?? true) &&
    (schema.pattern === undefined || new RegExp(schema.pattern).test(value as string)) &&
    (schema.minimum === undefined || (value as number) >= schema.minimum)
  );
}

function typeOf(value: unknown): string {
  if (value === null) return 'null';
  return Array.isArray(value) ? 'array' : Number.isInteger(value) ? 'integer' : typeof value;
}

function firstOf<T>(items: readonly T[], find: (item: T, index: number) => string | undefined): string | undefined {
  for (const [index, item] of items.entries()) {
    const found = find(item, index);
    if (found) return found;
  }
  return undefined;
}
