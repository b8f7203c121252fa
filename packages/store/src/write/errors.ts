import { isDataError, isRowError } from '@skyweir/db'
import { formatRecordUri } from '@skyweir/protocol'
import type { CommitEvent, RecordWrite } from '../events.ts'

/**
 * Working out a record's rows threw. That is a bug of ours, since a projection reports a bad record as `invalid`. But
 * the step is pure, so the same record will throw again until the bug is fixed, and other records are not affected.
 */
export class ProjectionFailure extends Error {
  override readonly name = 'ProjectionFailure'

  constructor({ did }: CommitEvent, { collection, rkey }: RecordWrite, cause: unknown) {
    super(`${formatRecordUri({ did, collection, rkey })} could not be indexed: ${cause}`)
    if (cause instanceof Error) this.stack = cause.stack
  }
}

/** True if a write may have failed because of one of its events, so that the others would pass without it. */
export function mayBeOneEventsFault(error: unknown): boolean {
  return isDataError(error) || isRowError(error) || error instanceof ProjectionFailure
}
