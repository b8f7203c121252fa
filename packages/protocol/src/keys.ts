import { createPublicKey, ECDH, hash, verify } from 'node:crypto'
import { createRequire } from 'node:module'
import { fromBase58Btc, toBase58Btc } from '@atcute/multibase'
import secp256k1 from 'secp256k1'

export type Curve = 'k256' | 'p256'

/** Checks a 64-byte ECDSA signature over the SHA-256 of a message. */
export type Verifier = (message: Uint8Array, signature: Uint8Array) => boolean

const MULTICODEC: Record<Curve, Buffer> = { k256: Buffer.of(0xe7, 0x01), p256: Buffer.of(0x80, 0x24) }
const P256 = 'prime256v1'
const P256_HALF_ORDER = Buffer.from('7fffffff800000007fffffffffffffffde737d56d38bcf4279dce5617e3192a8', 'hex')
const MAX_MULTIBASE_LENGTH = 128
/** Reused, since a new buffer for each hash costs more than the hashing. */
const digest = Buffer.alloc(32)

/**
 * The secp256k1 package silently falls back to JavaScript if its addon does not load, and is then many times slower.
 */
export function k256Backend(): 'native' | 'javascript' {
  try {
    return createRequire(import.meta.url)('secp256k1/bindings') === secp256k1 ? 'native' : 'javascript'
  } catch {
    return 'javascript'
  }
}

/** The Multikey form (`zQ3s…`, `zDna…`) of a point, compressed or not. Throws if it is not on the curve. */
export function formatMultikey(curve: Curve, point: Uint8Array): string {
  const compressed =
    curve === 'k256'
      ? secp256k1.publicKeyConvert(point, true)
      : (ECDH.convertKey(point, P256, undefined, undefined, 'compressed') as Buffer)
  return `z${toBase58Btc(Buffer.concat([MULTICODEC[curve], compressed]))}`
}

export function parseMultikey(multikey: string): { curve: Curve; point: Uint8Array } {
  const bytes = decodeMultibase(multikey)
  const curve = (['k256', 'p256'] as const).find((name) => MULTICODEC[name].equals(bytes.subarray(0, 2)))
  if (!curve) throw new TypeError('the key is neither k256 nor P-256')
  return { curve, point: bytes.subarray(2) }
}

export function decodeMultibase(text: string): Uint8Array {
  if (!text.startsWith('z') || text.length > MAX_MULTIBASE_LENGTH) throw new TypeError('not a base58 key')
  return fromBase58Btc(text.slice(1))
}

/**
 * Decompresses the key once, and not for every signature. `allowHighS` is only for service tokens, since ordinary JWT
 * libraries make signatures with a high S.
 */
export function createVerifier(multikey: string, { allowHighS = false } = {}): Verifier {
  const { curve, point } = parseMultikey(multikey)
  const check = curve === 'k256' ? k256Verifier(point, allowHighS) : p256Verifier(point, allowHighS)
  return (message, signature) => signature.length === 64 && check(message, signature)
}

function k256Verifier(point: Uint8Array, allowHighS: boolean): Verifier {
  const key = secp256k1.publicKeyConvert(point, false)
  return (message, signature) => {
    digest.write(hash('sha256', message, 'binary'), 'latin1')
    try {
      // libsecp256k1 itself refuses high S.
      const checked = allowHighS ? secp256k1.signatureNormalize(Uint8Array.from(signature)) : signature
      return secp256k1.ecdsaVerify(checked, digest, key)
    } catch {
      return false // R or S is out of range.
    }
  }
}

function p256Verifier(point: Uint8Array, allowHighS: boolean): Verifier {
  const xy = ECDH.convertKey(point, P256, undefined, undefined, 'uncompressed') as Buffer
  const jwk = { kty: 'EC', crv: 'P-256', x: xy.toString('base64url', 1, 33), y: xy.toString('base64url', 33) }
  const key = createPublicKey({ key: jwk, format: 'jwk' })
  return (message, signature) =>
    (allowHighS || P256_HALF_ORDER.compare(signature, 32) >= 0) &&
    verify('sha256', message, { key, dsaEncoding: 'ieee-p1363' }, signature)
}
