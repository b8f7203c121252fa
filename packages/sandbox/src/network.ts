import { toBytes } from '@atcute/cbor'
import { toBase32 } from '@atcute/multibase'
import {
  blobCid,
  type Curve,
  encodeFrame,
  type Fields,
  formatCid,
  formatDatetime,
  type Op,
  tidAt,
} from '@skyweir/protocol'
import type { Account } from './account.ts'
import { FrameLog, type Logged } from './frame-log.ts'
import { Random } from './random.ts'
import { Repo, type Write } from './repo.ts'
import { type SigningKey, signingKey } from './signing-key.ts'

export interface Committed extends Logged {
  /** The URI and CID of the commit's first write. */
  uri: string
  cid: string
}

export interface NetworkOptions {
  seed: string | number
  /** Epoch milliseconds. The network's time never runs backwards, whatever this returns. */
  clock?: () => number
  /** How many frames the relay keeps. */
  window?: number
}

/** Accounts, their repos and identities, and the firehose of what they do. `serve` puts it on loopback. */
export class Network {
  readonly accounts = new Map<string, Account>()
  /** What each handle resolves to, which need not agree with the DID documents. */
  readonly handles = new Map<string, string>()
  /** By CID. */
  readonly blobs = new Map<string, Buffer>()
  /** The directory's log: whose document was made or changed, and when. */
  readonly operations: { account: Account; at: string }[] = []
  readonly log: FrameLog
  readonly random: Random
  private readonly clock: () => number
  private lastMs = 0
  private tidsThisMs = 0

  constructor({ seed, clock = Date.now, window }: NetworkOptions) {
    this.random = new Random(seed)
    this.clock = clock
    this.log = new FrameLog(window)
  }

  now(): string {
    return formatDatetime(this.tick())
  }

  nextTid(): string {
    return tidAt(this.tick(), this.tidsThisMs++)
  }

  /** Emits no event, so the firehose first shows the account when it does something. */
  createAccount(curve: Curve = 'k256'): Account {
    const did = `did:plc:${toBase32(this.random.bytes()).slice(0, 24)}`
    const handle = `account-${this.accounts.size + 1}.sandbox.test`
    const account = { did, handle, status: null, repo: new Repo(did, signingKey(curve, this.random.bytes())) }
    this.accounts.set(did, account)
    this.handles.set(handle, did)
    this.logOperation(account)
    return account
  }

  commit({ did, repo }: Account, ...writes: Write[]): Committed {
    const { ops, body } = repo.commit(writes, this.nextTid())
    return { ...this.emit('#commit', body), ...firstWrite(did, ops) }
  }

  /** Commits a new record under a fresh TID, with its `$type` and a `createdAt` filled in. */
  create(account: Account, collection: string, fields: Fields): Committed {
    const record = { $type: collection, createdAt: this.now(), ...fields }
    return this.commit(account, { path: `${collection}/${this.nextTid()}`, record })
  }

  /**
   * Commits a record at an earlier time, with no frame on the firehose. Call it before the account's later
   * commits.
   */
  createInPast(
    account: Account,
    at: number,
    collection: string,
    fields: Fields,
    rkey = tidAt(at),
  ): Committed {
    const time = formatDatetime(at)
    const write = { path: `${collection}/${rkey}`, record: { $type: collection, createdAt: time, ...fields } }
    const { ops, body } = account.repo.commit([write], tidAt(at))
    const frame = encodeFrame({ op: 1, t: '#commit' }, { ...body, seq: 0, time })
    return { seq: 0, frame, ...firstWrite(account.did, ops) }
  }

  /** Stores a blob, and returns the reference to put in a record. */
  upload(bytes: Buffer, mimeType: string): Fields {
    const cid = blobCid(bytes)
    this.blobs.set(cid, bytes)
    return { $type: 'blob', ref: { $link: cid }, mimeType, size: bytes.length }
  }

  setStatus(account: Account, status: string | null): Logged {
    account.status = status
    return this.emit('#account', { did: account.did, active: status === null, status: status ?? undefined })
  }

  setHandle(account: Account, handle: string): Logged {
    if (this.handles.get(account.handle) === account.did) this.handles.delete(account.handle)
    this.handles.set(handle, account.did)
    account.handle = handle
    this.logOperation(account)
    return this.announceIdentity(account)
  }

  /** Emits no event. Call `announceIdentity` for that. */
  rotateKey(account: Account, curve: Curve = 'k256'): void {
    account.repo.key = signingKey(curve, this.random.bytes())
    this.logOperation(account)
  }

  announceIdentity({ did, handle }: Account): Logged {
    return this.emit('#identity', { did, handle })
  }

  sync({ did, repo }: Account): Logged {
    return this.emit('#sync', { did, rev: repo.rev, blocks: toBytes(repo.car()) })
  }

  emit(type: string, body: Fields): Logged {
    const seq = this.log.lastSeq + 1
    const logged = { seq, frame: encodeFrame({ op: 1, t: type }, { ...body, seq, time: this.now() }) }
    this.log.append(logged)
    return logged
  }

  didDocument({ did, handle, repo, pds, labeler }: Account, origin: string): Fields {
    const key = (name: string, { multikey }: SigningKey) => ({
      id: `${did}#${name}`,
      type: 'Multikey',
      controller: did,
      publicKeyMultibase: multikey,
    })
    const service = (name: string, type: string, at = origin) => ({
      id: `#${name}`,
      type,
      serviceEndpoint: at,
    })
    return {
      '@context': ['https://www.w3.org/ns/did/v1', 'https://w3id.org/security/multikey/v1'],
      id: did,
      alsoKnownAs: [`at://${handle}`],
      verificationMethod: [key('atproto', repo.key), ...(labeler ? [key('atproto_label', labeler.key)] : [])],
      service: [
        service('atproto_pds', 'AtprotoPersonalDataServer', pds),
        ...(labeler ? [service('atproto_labeler', 'AtprotoLabeler', labeler.origin)] : []),
      ],
    }
  }

  private logOperation(account: Account): void {
    this.operations.push({ account, at: formatDatetime(Date.now()) })
  }

  private tick(): number {
    const ms = this.clock()
    if (ms > this.lastMs) {
      this.lastMs = ms
      this.tidsThisMs = 0
    }
    return this.lastMs
  }
}

function firstWrite(did: string, [first]: Op[]) {
  return { uri: `at://${did}/${first?.path}`, cid: first?.cid ? formatCid(first.cid) : '' }
}
