// The bytes of blobs: downloading, identifying, hashing and storing them.
//
// - A download is returned only if its bytes match its CID.
// - The bytes, and not the declared type, choose a decoder. Only the types in file-signature.ts reach one.
// - Downloading and hashing work in memory. Only `Storage` writes a blob to disk or to a bucket.
export { downloadBlob, WrongBytes } from './download.ts'
export { hashImage, openImage } from './image.ts'
export { inspectBlob } from './inspect.ts'
export { openStorage } from './open-storage.ts'
export type { Storage } from './storage.ts'
