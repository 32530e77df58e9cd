// An ESLint rule. Its option lists the folders and top-level files of src/, and each may import only those before it.
import { dirname, relative, resolve, sep } from 'node:path';

/** @type {import('eslint').Rule.RuleModule} */
export const oneWayImports = {
  meta: { type: 'problem', schema: [{ type: 'array', items: { type: 'string' } }] },
  create(context) {
    const [layers] = context.options;
    const layerOf = (path) =>
      relative(resolve(context.cwd, 'src'), path)
        .split(sep)[0]
        .replace(/\.[jt]s$/, '');
    const own = layerOf(context.filename);
    if (!layers.includes(own)) {
      return { Program: (node) => context.report({ node, message: `give ${own} a place in eslint.config.js` }) };
    }
    const check = ({ source }) => {
      if (typeof source?.value !== 'string' || !source.value.startsWith('.')) return;
      const other = layerOf(resolve(dirname(context.filename), source.value));
      if (layers.indexOf(other) <= layers.indexOf(own)) return;
      context.report({ node: source, message: `${own} lies below ${other}, and may not import it` });
    };
    return {
      ImportDeclaration: check,
      ImportExpression: check,
      ExportNamedDeclaration: check,
      ExportAllDeclaration: check,
    };
  },
};
