import { resolve } from 'node:path'
import type { parseArgs } from 'node:util'
import { OperatorError } from '@skyweir/runtime'

export const FLAGS = {
  help: { type: 'boolean', short: 'h' },
  sandbox: { type: 'boolean' },
  json: { type: 'boolean' },
  reason: { type: 'string' },
  limit: { type: 'string' },
  'no-verify': { type: 'boolean' },
  'follows-of': { type: 'string', multiple: true },
  remove: { type: 'boolean' },
  version: { type: 'boolean', short: 'v' },
  watch: { type: 'boolean', short: 'w' },
  check: { type: 'boolean' },
  repair: { type: 'boolean' },
  replace: { type: 'boolean' },
  sample: { type: 'string' },
  undo: { type: 'boolean' },
  'no-default': { type: 'boolean' },
  out: { type: 'string', short: 'o' },
  format: { type: 'string' },
  label: { type: 'string', multiple: true },
  labeler: { type: 'string', multiple: true },
  since: { type: 'string' },
  until: { type: 'string' },
  history: { type: 'boolean' },
} as const

export type Flags = ReturnType<typeof parseArgs<{ options: typeof FLAGS }>>['values']

export interface Command {
  summary: string
  help: string
  /** The flags that the command takes besides `--help`, `--json` and `--sandbox`. */
  flags?: string[]
  run(operands: string[], flags: Flags): Promise<void>
}

/** The exit code of a check that ran, and found something wrong. */
export const FOUND_PROBLEMS = 3

export function usageError(problem: string): OperatorError {
  return new OperatorError(`${problem}. See \`skyweir --help\`.`, 2)
}

export function wholeNumber(name: string, text: string): number {
  if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text))) {
    throw usageError(`${name} is "${text}": expected a whole number below 2^53`)
  }
  return Number(text)
}

/**
 * Resolves a path that the user typed. npm runs scripts in the package's folder, so its `INIT_CWD` is used as
 * the base.
 */
export function userPath(path: string): string {
  return resolve((process.env.npm_package_name === 'skyweir' && process.env.INIT_CWD) || '', path)
}

/** Prints a command's result: `result` with `--json`, and otherwise `lines`. */
export function report({ json }: Flags, result: unknown, lines: string[]): void {
  if (json) console.log(JSON.stringify(result, null, 2))
  else if (lines.length > 0) console.log(lines.join('\n'))
}

/** Replaces control codes, so that text from the network cannot control the terminal. */
export function printable(text: string): string {
  return text.replace(/\p{Cc}/gu, '\ufffd')
}
