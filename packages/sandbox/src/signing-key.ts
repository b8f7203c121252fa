import { hash } from 'node:crypto'
import { p256 } from '@noble/curves/nist.js'
import { type Curve, formatMultikey } from '@skyweir/protocol'
import secp256k1 from 'secp256k1'

export interface SigningKey {
  multikey: string
  /** Deterministic and low-S, so that a seed gives the same frames byte for byte. */
  sign(message: Uint8Array): Uint8Array
}

export function signingKey(curve: Curve, secret: Uint8Array): SigningKey {
  if (curve === 'p256') {
    return {
      multikey: formatMultikey(curve, p256.getPublicKey(secret)),
      sign: (message) => p256.sign(message, secret, { lowS: true }),
    }
  }
  return {
    multikey: formatMultikey(curve, secp256k1.publicKeyCreate(secret)),
    sign: (message) => secp256k1.ecdsaSign(hash('sha256', message, 'buffer'), secret).signature,
  }
}
