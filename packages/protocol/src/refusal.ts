export type RefusalReason =
  | 'malformed'
  | 'oversize'
  | 'too-deep'
  | 'future-rev'
  | 'bad-block'
  | 'bad-commit'
  | 'bad-proof'
  | 'bad-signature'
  | 'bad-record'
  | 'bad-label'
  | 'unknown-did'
  | 'unreachable-did'
  | 'unstorable'
  | 'trimmed'

/** The input is at fault: trying it again would give the same answer. */
export class Refusal extends Error {
  override readonly name = 'Refusal'
  readonly reason: RefusalReason

  constructor(reason: RefusalReason, message: string) {
    super(message)
    this.reason = reason
  }

  /** Keeps a refusal as it is, and turns a parser's own error into one. */
  static from(error: unknown, reason: RefusalReason, subject: string): Refusal {
    if (error instanceof Refusal) return error
    return new Refusal(reason, `${subject}: ${error instanceof Error ? error.message : error}`)
  }
}

export function assertSize(subject: string, size: number, limit: number): void {
  if (size > limit) throw new Refusal('oversize', `${subject} is over the limit of ${limit} bytes`)
}
