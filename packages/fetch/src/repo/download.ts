import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Ingest } from '@skyweir/indexer'
import { query, type Request } from '@skyweir/network'

const TIMEOUT_MS = 15 * 60_000

/** A repo's export, in a file that has no name, so that it goes when it is closed or the process dies. */
export async function downloadRepo(
  { http, context }: Ingest,
  pds: string,
  did: string,
  options: Pick<Request, 'patienceMs' | 'signal' | 'rank' | 'onBytes'>,
): Promise<FileHandle> {
  await using stack = new AsyncDisposableStack()
  const path = join(tmpdir(), `skyweir-repo-${randomUUID()}`)
  const file = stack.use(await open(path, 'wx+', 0o600))
  await unlink(path)
  const saveTo = (chunk: Buffer) => writeFileSync(file.fd, chunk)
  const limits = { maxBytes: context.settings.MAX_REPO_MB * 1e6, timeoutMs: TIMEOUT_MS }
  await query(http, pds, 'com.atproto.sync.getRepo', { did }, { ...limits, ...options, saveTo })
  stack.move()
  return file
}
