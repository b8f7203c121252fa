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
export * from './commit.ts'
export * from './datetime.ts'
export * from './did-document.ts'
export * from './frame.ts'
export { type Curve, createVerifier, formatMultikey, k256Backend, type Verifier } from './keys.ts'
export * from './label.ts'
export * from './limits.ts'
export { mergeOps } from './merge-ops.ts'
export { encodeNode, subtreeCid } from './mst/node.ts'
export { verifyOps } from './mst/proof.ts'
export { Mst } from './mst/tree.ts'
export { walkMst } from './mst/walk.ts'
export * from './position.ts'
export * from './record.ts'
export * from './reference.ts'
export * from './refusal.ts'
export * from './salvage.ts'
export * from './service-token.ts'
export * from './tid.ts'
export * from './uri.ts'
export { notFound, XrpcError } from './xrpc-error.ts'
