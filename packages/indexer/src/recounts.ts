import { repeat } from '@skyweir/runtime'
import { hasRecounts } from '@skyweir/store'
import type { Ingest } from './ingest.ts'

const IDLE_MS = 1000

/**
 * Finishes the recounts that were too large for their batch. It rests as long as it works, to leave time for ingest.
 */
export async function keepRecounted({ context, writer }: Ingest, signal: AbortSignal): Promise<void> {
  const { db, log } = context
  await repeat({ doing: "recounting after an account's status changed", log, signal }, async () => {
    const startedAt = performance.now()
    const didPage = (await hasRecounts(db)) && (await writer.recount())
    return didPage ? performance.now() - startedAt : IDLE_MS
  })
}
