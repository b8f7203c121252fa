// AT Protocol's formats: frames, CARs, Merkle search trees, records, labels, DID documents and signatures.
//
// - There is no I/O. Finding the key that checks a signature is the caller's job.
// - Input is untrusted. Decoding is bounded in size and nesting, by the numbers in limits.ts.
// - A frame, commit, record or label that is at fault is refused with a `Refusal`, which has a reason.
// - A decoded record encodes back to the same bytes, so it keeps its CID.
export {
  assertBlockHash,
  type Blocks,
  readCar,
  readCarHeader,
  readCheckedCar,
  readVarint,
  writeCar,
} from './car.ts'
export { type Fields, isMap } from './cbor/decode.ts'
export { CborScanner } from './cbor/scanner.ts'
export * from './cid.ts'
export { matchesCollection } from './collection-pattern.ts'
export {
  assertNotFuture,
  openRepo,
  readRecord,
  type SignedBytes,
  trustCommit,
  verifyCommit,
} from './commit.ts'
export * from './datetime.ts'
export * from './did-document.ts'
export {
  type CommitMessage,
  decodeFrame,
  type Envelope,
  encodeFrame,
  readEnvelope,
  SUBSCRIBE_REPOS,
  type SyncMessage,
} from './frame.ts'
export { type Curve, createVerifier, formatMultikey, k256Backend, type Verifier } from './keys.ts'
export * from './label.ts'
export { MAX_BLOCKS_BYTES, MAX_CLOCK_DRIFT_MS, MAX_FRAME_BYTES, MAX_OPS, MAX_RECORD_BYTES } from './limits.ts'
export { encodeNode, subtreeCid } from './mst/node.ts'
export { verifyOps } from './mst/proof.ts'
export { Mst } from './mst/tree.ts'
export { walkMst } from './mst/walk.ts'
export { type Action, mergeOps, type Op } from './ops.ts'
export * from './position.ts'
export * from './record.ts'
export { parseReference } from './reference.ts'
export { assertSize, Refusal } from './refusal.ts'
export { salvageFrame } from './salvage.ts'
export * from './service-token.ts'
export * from './tid.ts'
export * from './uri.ts'
export { notFound, XrpcError } from './xrpc-error.ts'
