import { randomUUID } from 'node:crypto'
import { writeFileSync } from 'node:fs'
import { type FileHandle, open, unlink } from 'node:fs/promises'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import type { Ingest } from '@skyweir/indexer'
import { Absent, ForbiddenHost, query, type Request, TooLarge, XrpcFailure } from '@skyweir/network'
import { Refusal } from '@skyweir/protocol'
import { describeError } from '@skyweir/runtime'
import { rebuildRepo } from './rebuild.ts'

const TIMEOUT_MS = 15 * 60_000
/**
 * A 5xx is usually temporary and listing takes many requests, so after a 5xx listing is used only from this
 * try on.
 */
const LISTS_ON_TRY = 3

/**
 * Downloads a repo's export to an unlinked temporary file, which disappears when it is closed or the process
 * dies. If the host does not serve `getRepo`, the export is rebuilt from `listRecords`. `failures` counts the
 * earlier tries.
 */
export async function downloadRepo(
  ingest: Ingest,
  pds: string,
  did: string,
  options: Pick<Request, 'patienceMs' | 'signal' | 'rank' | 'onBytes'>,
  failures = 0,
): Promise<FileHandle> {
  await using stack = new AsyncDisposableStack()
  const path = join(tmpdir(), `skyweir-repo-${randomUUID()}`)
  const file = stack.use(await open(path, 'wx+', 0o600))
  await unlink(path)
  const saveTo = (chunk: Buffer) => writeFileSync(file.fd, chunk)
  const limits = { maxBytes: ingest.context.settings.MAX_REPO_MB * 1e6, timeoutMs: TIMEOUT_MS }
  try {
    await query(ingest.http, pds, 'com.atproto.sync.getRepo', { did }, { ...limits, ...options, saveTo })
  } catch (refusal) {
    if (!isNotServed(refusal, failures)) throw refusal
    await rebuildRepo(ingest, pds, did, file.fd, options).catch((error) => {
      options.signal?.throwIfAborted()
      if (isVerdict(error)) throw error
      throw new Error(`getRepo: ${describeError(refusal)}; listing in its place: ${describeError(error)}`)
    })
  }
  stack.move()
  return file
}

function isNotServed(error: unknown, failures: number): boolean {
  if (error instanceof Absent) return !error.isWholeRepo
  if (!(error instanceof XrpcFailure) || error.status < 400) return false
  return error.status < 500 || error.status === 501 || failures + 1 >= LISTS_ON_TRY
}

/** These errors are rethrown unwrapped, because the runner decides by their type whether to retry. */
function isVerdict(error: unknown): boolean {
  if (error instanceof Absent) return error.isWholeRepo
  if (error instanceof Refusal) return error.reason === 'oversize'
  return error instanceof TooLarge || error instanceof ForbiddenHost
}
