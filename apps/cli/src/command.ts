import { OperatorError } from '@skyweir/runtime'

export const FLAGS = {
  help: { type: 'boolean', short: 'h' },
  sandbox: { type: 'boolean' },
  json: { type: 'boolean' },
  reason: { type: 'string' },
  limit: { type: 'string' },
} as const

export type Flags = {
  [Name in keyof typeof FLAGS]?: (typeof FLAGS)[Name]['type'] extends 'string' ? string : boolean
}

export interface Command {
  summary: string
  help: string
  /** Those that it takes beside `--help` and `--sandbox`. */
  flags?: string[]
  run(operands: string[], flags: Flags): Promise<void>
}

export function usageError(problem: string): OperatorError {
  return new OperatorError(`${problem}. See \`skyweir --help\`.`, 2)
}

export function wholeNumber(name: string, text: string): number {
  if (!/^\d+$/.test(text) || !Number.isSafeInteger(Number(text))) {
    throw usageError(`${name} is "${text}": expected a whole number below 2^53`)
  }
  return Number(text)
}
