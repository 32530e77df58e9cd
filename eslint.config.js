import js from '@eslint/js';
import typescript from 'typescript-eslint';
import { oneWayImports } from './scripts/one-way-imports.js';

/** The parts of src/, as in the table of docs/architecture.md. Each may import only those before it. */
const LAYERS = [
  ...['version', 'options', 'support', 'elf', 'x86', 'dwarf', 'classes', 'calls', 'facts', 'inference', 'runtime'],
  ...['patch', 'analysis', 'profile', 'install', 'report', 'rollout', 'rewrite', 'inspect'],
  ...['files', 'debuginfod', 'operations', 'tree', 'packages', 'trial', 'cli', 'index'],
];

export default typescript.config(
  { ignores: ['dist', 'build'] },
  js.configs.recommended,
  typescript.configs.recommended,
  {
    files: ['src/**/*.ts'],
    extends: [typescript.configs.recommendedTypeChecked],
    languageOptions: { parserOptions: { projectService: true } },
    plugins: { local: { rules: { 'one-way-imports': oneWayImports } } },
    rules: {
      'local/one-way-imports': ['error', LAYERS],
      '@typescript-eslint/explicit-function-return-type': ['error', { allowExpressions: true }],
      // Registers and opcodes are stored in typed arrays, which hold them as plain numbers.
      '@typescript-eslint/no-unsafe-enum-comparison': 'off',
    },
  },
);
