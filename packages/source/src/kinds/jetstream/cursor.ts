// Which cursors Jetstream accepts. v1's is a time in microseconds, and v2's is a seq.
import { OperatorError } from '@skyweir/runtime'

export const V2_PATH = '/xrpc/network.bsky.jetstream.subscribeEvents'
/** The least cursor that both versions take for a time in microseconds. Both answer it with their oldest event. */
export const OLDEST = 1e15

/**
 * v2 takes a cursor of `OLDEST` or more for a time. But the stored cursor only rises, and no seq would ever pass it.
 */
export function assertCursor(url: string, cursor: number | null): void {
  if (url.endsWith(V2_PATH) && (cursor ?? 0) >= OLDEST)
    throw new OperatorError(`The cursor of ${url} must be a seq, and not a time.`, 2)
}
