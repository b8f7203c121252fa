import { createWriteStream } from 'node:fs'
import { mkdtempDisposable } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Ingest } from '@skyweir/indexer'
import { query, type Request } from '@skyweir/network'

const TIMEOUT_MS = 15 * 60_000

/** A repo's export, in a temporary file that lasts until the result is disposed of. */
export async function downloadRepo(
  { http, context }: Ingest,
  pds: string,
  did: string,
  options: Pick<Request, 'patienceMs' | 'signal' | 'onBytes'>,
): Promise<{ path: string } & AsyncDisposable> {
  await using stack = new AsyncDisposableStack()
  const path = join(stack.use(await mkdtempDisposable(join(tmpdir(), 'skyweir-repo-'))).path, 'repo.car')
  const limits = { maxBytes: context.settings.MAX_REPO_MB * 1e6, timeoutMs: TIMEOUT_MS }
  await query(
    http,
    pds,
    'com.atproto.sync.getRepo',
    { did },
    { ...limits, ...options, saveTo: () => createWriteStream(path) },
  )
  return Object.assign(stack.move(), { path })
}
