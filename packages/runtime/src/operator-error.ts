import { innerError, remedyFor } from './remedies.ts'

/** A problem whose message tells the operator what to do. It is printed without a stack. */
export class OperatorError extends Error {
  override readonly name = 'OperatorError'
  /** 2 for a bad command line or setting, 1 for anything else. */
  readonly exitCode: 1 | 2

  constructor(message: string, exitCode: 1 | 2 = 1) {
    super(message)
    this.exitCode = exitCode
  }
}

/** One line for any error: its cause, and then the remedy if one is known. */
export function describeError(error: unknown): string {
  const remedy = remedyFor(error)
  return remedy ? `${causeOf(error).replace(/\.$/, '')}. ${remedy}` : causeOf(error)
}

/**
 * An error's message followed by those of its causes. An `AggregateError` with no message gives its first
 * error's.
 */
export function causeOf(error: unknown): string {
  if (error instanceof AggregateError && !error.message) return causeOf(error.errors[0])
  if (!(error instanceof Error)) return String(error)
  const inner = innerError(error)
  return inner ? `${error.message}: ${causeOf(inner)}` : error.message
}
