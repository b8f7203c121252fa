import { Absent, ForbiddenHost, type Http, parseObject, query, type Request } from '@skyweir/network'
import {
  type Cid,
  cidOf,
  encodeRecord,
  formatCid,
  isMap,
  MAX_BLOCKS_BYTES,
  Mst,
  openRepo,
  parseRecordUri,
  type RecordPath,
  type RecordValue,
  Refusal,
  readCheckedCar,
  readRecord,
  type SignedBytes,
} from '@skyweir/protocol'
import type { RecordWrite } from '@skyweir/store'

export const SMALL_FETCH = { maxBytes: MAX_BLOCKS_BYTES, timeoutMs: 10_000 }
/** The most that the lexicon of `listRecords` allows. */
export const PAGE_RECORDS = 100
/**
 * A proof often covers neighbouring records too. So every eighth record is asked for, then every third of the
 * rest, then all.
 */
const STRIDES = [8, 3, 1]

export type Asking = Pick<Request, 'patienceMs' | 'signal' | 'rank' | 'evenUncounted'>

/** Where a repo is, and how to tell that a commit is its owner's. */
export interface RepoSource {
  did: string
  pds: string
  assertSigned(signed: SignedBytes): Promise<void>
}

/** What a signed commit says of one path. */
export interface Proven extends RecordPath {
  rev: string
  /** Null where the repo does not have it. */
  content: RecordWrite['content']
}

/** A record from `listRecords`. It is not signed, so it only tells which paths to prove. */
export interface Listed extends RecordPath {
  value: RecordValue
}

type Commit = { rev: string; data: Cid }

/** Reads some of a repo's records from its PDS, with as few proofs as will cover them. */
export class RepoReader {
  readonly source: RepoSource
  private readonly http: Http
  private readonly asking: Asking
  /**
   * Blocks from proofs and listings, by their hashes. A listed block is used only if the signed tree refers
   * to it.
   */
  private readonly blocks = new Map<Cid, Uint8Array>()
  private readonly signed = new Set<Cid>()
  private latest: Commit | undefined

  constructor(http: Http, source: RepoSource, asking: Asking) {
    this.http = http
    this.source = source
    this.asking = asking
  }

  /** One page of a collection, the highest key first. Only a full page has a cursor. */
  async list(collection: string, cursor?: string): Promise<{ records: Listed[]; cursor?: string }> {
    const params = { repo: this.source.did, collection, limit: `${PAGE_RECORDS}`, ...(cursor && { cursor }) }
    // Each record's nesting is checked when it is encoded, so the page's brackets need no count.
    const page = parseObject((await this.ask('repo.listRecords', params)).toString(), SMALL_FETCH.maxBytes)
    if (!Array.isArray(page?.records)) throw new Error('the answer to listRecords has no records')
    const records = page.records
      .slice(0, PAGE_RECORDS)
      .flatMap((record) => this.noteListed(collection, record))
    const hasMore = page.records.length >= PAGE_RECORDS && typeof page.cursor === 'string'
    return { records, cursor: hasMore ? String(page.cursor) : undefined }
  }

  /** Fetches one record's proof. Throws `Absent` if the host answers "not found" instead of proving it. */
  async proveOne(path: RecordPath): Promise<Proven> {
    const { did, assertSigned } = this.source
    const { collection, rkey } = path
    const { root, blocks } = readCheckedCar(await this.ask('sync.getRecord', { did, collection, rkey }))
    const commit = openRepo(root, blocks)
    if (commit.did !== did) throw new Refusal('bad-commit', `the proof is from the repo of ${commit.did}`)
    if (!this.signed.has(root)) await assertSigned(commit.signedBytes)
    this.signed.add(root)
    for (const [cid, block] of blocks) this.blocks.set(cid, block)
    if (!this.latest || commit.rev > this.latest.rev) this.latest = commit
    return this.lookUp(commit, path)
  }

  /**
   * Proves many paths, which should be sorted by key, in either direction. A record is left out if it cannot
   * be read, or if the host answers "not found" without a proof.
   */
  async prove(paths: RecordPath[]): Promise<Proven[]> {
    const proven: Proven[] = []
    let open = paths
    for (const stride of STRIDES) {
      open = open.filter((path) => {
        const covered = this.findCovered(path)
        if (covered) proven.push(covered)
        return !covered
      })
      // If a caller is waiting, ask for the last two together: saving one HTTP request is not worth another
      // round trip.
      const takesAll = open.length <= 2 && this.asking.rank === 'caller'
      const asked = new Set(open.filter((_, index) => takesAll || index % stride === 0))
      const answers = await Promise.all([...asked].map((path) => this.proveOne(path).catch(skipOneRecord)))
      proven.push(...answers.flat())
      open = open.filter((path) => !asked.has(path))
    }
    return proven
  }

  /** The rev of the newest signed commit that a proof has brought, or ''. */
  get rev(): string {
    return this.latest?.rev ?? ''
  }

  /** Whether the newest commit has a record at this path whose block has been received, readable or not. */
  hasBlockOf({ collection, rkey }: RecordPath): boolean {
    const cid = this.latest && new Mst(this.latest.data, this.blocks).get(`${collection}/${rkey}`)
    return !!cid && this.blocks.has(cid)
  }

  private findCovered(path: RecordPath): Proven | undefined {
    try {
      return this.latest && this.lookUp(this.latest, path)
    } catch {
      // The blocks received so far do not cover this path.
      return undefined
    }
  }

  private lookUp({ rev, data }: Commit, { collection, rkey }: RecordPath): Proven {
    const cid = new Mst(data, this.blocks).get(`${collection}/${rkey}`)
    const content = cid ? { cid: formatCid(cid), value: readRecord(this.blocks, cid), cidIsHash: true } : null
    return { collection, rkey, rev, content }
  }

  private noteListed(collection: string, record: unknown): Listed[] {
    const uri = isMap(record) && parseRecordUri(record.uri)
    if (!uri || uri.collection !== collection || !isMap(record.value)) return []
    try {
      const block = encodeRecord(record.value)
      this.blocks.set(cidOf(block), block)
    } catch {
      return []
    }
    return [{ collection, rkey: uri.rkey, value: record.value }]
  }

  private async ask(method: string, params: Record<string, string>): Promise<Buffer> {
    const request = { ...SMALL_FETCH, ...this.asking }
    return (await query(this.http, this.source.pds, `com.atproto.${method}`, params, request)).body
  }
}

/** Whether the fetched record itself is at fault, so that fetching it again would not help. */
export function isUnreadable(error: unknown): boolean {
  return error instanceof Refusal && ['oversize', 'too-deep', 'bad-record'].includes(error.reason)
}

/** Whether a fetch failed because there is nothing to be had, and not because of an outage. */
export function isFinal(error: unknown): boolean {
  return error instanceof Absent || error instanceof ForbiddenHost || isUnreadable(error)
}

function skipOneRecord(error: unknown): Proven[] {
  if (isUnreadable(error) || (error instanceof Absent && !error.isWholeRepo)) return []
  throw error
}
