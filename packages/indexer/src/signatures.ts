import { type Directory, SignatureThread, type StoredIdentity, UnknownDid } from '@skyweir/identity'
import { comparePositions, type Label, type Position, Refusal, type SignedBytes } from '@skyweir/protocol'
import { backoffMs, describeError, type Log } from '@skyweir/runtime'
import { arrivalOf } from '@skyweir/source'
import { type BatchEntry, refuse, refuseLabel } from './batch-entry.ts'
import { eachInSlices } from './each-in-slices.ts'
import type { KeyWait, KeyWaits } from './key-waits.ts'

/**
 * With the backoff of `retryInMs`, this gives a directory about five minutes to catch up with a new DID or a new key.
 */
const CATCH_UP_ATTEMPTS = 12
/**
 * This gives a did:web's host about twenty minutes. An outage of the PLC directory is waited out, however long it is.
 */
const WEB_ATTEMPTS = 32

interface Signed {
  decoded: BatchEntry
  did: string
  signedBytes: SignedBytes
  position: Position
  /** Set where it is one of the entry's labels that is signed, and not its commit. */
  label?: Label
}

type Identities = Map<string, StoredIdentity>

/**
 * Checks the signatures of a batch, and never waits for the network. An entry that needs a DID document gets `waits`,
 * and comes again when those have ended. An entry that fails even then gets a `hold`.
 */
export class Signatures {
  private readonly directory: Directory
  private readonly waits: KeyWaits
  private readonly thread: SignatureThread

  constructor(directory: Directory, waits: KeyWaits, log: Log) {
    this.thread = new SignatureThread(log)
    this.directory = directory
    this.waits = waits
  }

  /**
   * Returns the identities that are known, and starts lookups for the others, before any more is spent on their
   * entries.
   */
  async findKeys(batch: BatchEntry[]): Promise<Identities> {
    const wanted = batch.filter(({ isFiltered, hold }) => !isFiltered && !hold)
    const dids = wanted.flatMap((decoded) => (isRotation(decoded) ? (decoded.did ?? []) : signersOf(decoded)))
    if (dids.length > 0) await this.directory.forgetRotated()
    const identities = await this.directory.known(dids)
    for (const decoded of wanted) {
      const { did, entry } = decoded
      const ahead = did && this.waits.get(did)
      if (ahead) waitFor(decoded, ahead)
      else if (did && isRotation(decoded)) {
        // The account's next commit must not be checked against a key that this event has retired.
        if (
          (identities.get(did)?.resolvedAt ?? Infinity) < decoded.seenAt &&
          !this.waits.failureOf(entry, did)
        )
          this.lookAgain(decoded, did)
      } else {
        for (const signer of signersOf(decoded)) {
          if (identities.get(signer)?.resolvedAt || this.waits.failureOf(entry, signer)) continue
          waitFor(
            decoded,
            this.waits.start(signer, 0, { position: positionOf(decoded), tries: entry.attempts }),
          )
        }
      }
    }
    return identities
  }

  async check(batch: BatchEntry[], identities: Identities): Promise<void> {
    const signed = batch.flatMap(signedIn)
    const confirmed = await this.thread.confirm(
      signed.map(({ did, label }) => identities.get(did)?.[label ? 'labelKey' : 'signingKey'] ?? ''),
      signed.map(({ signedBytes }) => signedBytes),
    )
    await eachInSlices(
      signed.filter((_, index) => !confirmed[index]),
      (item) => {
        const { decoded, did } = item
        const identity = identities.get(did)
        if (identity && this.verify(item, identity)) return
        const failure = this.waits.failureOf(decoded.entry, did)
        if (failure) holdForKey(item, failure)
        else if ((identity?.resolvedAt ?? 0) >= decoded.seenAt) holdMismatch(item, identity)
        else this.lookAgain(decoded, did)
      },
    )
  }

  private lookAgain(decoded: BatchEntry, did: string): void {
    const need = { position: positionOf(decoded), tries: decoded.entry.attempts, doubtsMirror: true }
    waitFor(decoded, this.waits.start(did, decoded.seenAt, need))
  }

  private verify({ signedBytes, position, label }: Signed, identity: StoredIdentity): boolean {
    const { signingKey, retiredKey, retiredAt, labelKey, retiredLabelKey, labelKeySince } = identity
    const signedBy = (key: string | null) => this.directory.isSignedBy(key, signedBytes)
    // Another worker may already have stored a key rotation, so an event from before the rotation may use the retired
    // key.
    if (label)
      return signedBy(labelKey) || (position.time < (labelKeySince ?? 0) && signedBy(retiredLabelKey))
    return (
      signedBy(signingKey) ||
      (retiredAt !== null && comparePositions(position, retiredAt) < 0 && signedBy(retiredKey))
    )
  }
}

function waitFor(decoded: BatchEntry, wait: KeyWait): void {
  decoded.waits ??= []
  if (!decoded.waits.includes(wait)) decoded.waits.push(wait)
}

function signersOf({ format, type, did, labels = [] }: BatchEntry): string[] {
  const isCommit = format.isSigned && (type === '#commit' || type === '#sync')
  return isCommit && did ? [did] : labels.map(({ src }) => src)
}

/** Whether the entry may announce a new signing key, from a source whose commits are verified. */
function isRotation({ format, type }: BatchEntry): boolean {
  return format.isSigned && type === '#identity'
}

function signedIn(decoded: BatchEntry): Signed | Signed[] {
  const { event, signedBytes, hold, waits, isFiltered, labels = [] } = decoded
  if (hold || waits || isFiltered) return []
  const position = positionOf(decoded)
  if (event && signedBytes) return { decoded, signedBytes, did: event.did, position }
  return labels.map((label) => ({ decoded, signedBytes: label.signedBytes, did: label.src, position, label }))
}

/** The time is that of the arrival, since an event's own time could be backdated to before a rotation. */
function positionOf({ entry, seq = 0 }: BatchEntry): Position {
  return { epoch: entry.epoch, seq, time: arrivalOf(entry) }
}

function retryInMs({ entry }: BatchEntry): number {
  return backoffMs(entry.attempts, 500, 60_000)
}

function holdForKey(item: Signed, failure: Error): void {
  const { decoded, did } = item
  const { attempts } = decoded.entry
  const detail = describeError(failure)
  if (failure instanceof UnknownDid && (!failure.mayAppear || attempts >= CATCH_UP_ATTEMPTS)) {
    refuseSigned(item, new Refusal('unknown-did', detail))
  } else if (!did.startsWith('did:plc:') && attempts >= WEB_ATTEMPTS) {
    refuseSigned(
      item,
      new Refusal('unreachable-did', `${did} could not be resolved in ${attempts} tries: ${detail}`),
    )
  } else decoded.hold = { reason: 'no-key', detail, retryInMs: retryInMs(decoded) }
}

/**
 * The directory may be behind the firehose. So a signature that does not match is parked, and counts as forged only
 * after `CATCH_UP_ATTEMPTS`.
 */
function holdMismatch(item: Signed, identity: StoredIdentity | undefined): void {
  const { decoded, label, did } = item
  // Nothing of this entry could be applied under any key, so it is not worth more lookups.
  if (decoded.refusal && decoded.event?.kind === 'commit' && decoded.event.writes.length === 0) {
    refuse(decoded, decoded.refusal)
    return
  }
  const [key, name] = label ? [identity?.labelKey, '#atproto_label'] : [identity?.signingKey, '#atproto']
  const why = key ? `does not match the key ${key}` : `has no ${name} key to match`
  const isFinal = decoded.entry.attempts >= CATCH_UP_ATTEMPTS
  refuseSigned(
    item,
    new Refusal('bad-signature', `the signature ${why} of ${did}`),
    isFinal ? null : retryInMs(decoded),
  )
}

function refuseSigned({ decoded, label }: Signed, refusal: Refusal, retryInMs: number | null = null): void {
  if (label) refuseLabel(decoded, label, refusal, retryInMs)
  else refuse(decoded, refusal, retryInMs)
}
