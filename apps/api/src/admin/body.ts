import { XrpcError } from '@skyweir/protocol'
import { decodeText, describeError } from '@skyweir/runtime'
import { z } from 'zod'
import { parsed } from '../errors.ts'

export function bodyText(body: unknown): string {
  try {
    return Buffer.isBuffer(body) ? decodeText(body).trim() : ''
  } catch (error) {
    throw new XrpcError('InvalidRequest', `the body: ${describeError(error)}`)
  }
}

/** `where` names the part of the body, for the error. */
export function parseJson<T>(schema: z.ZodType<T>, text: string, where: string): T {
  let json: unknown
  try {
    json = JSON.parse(text)
  } catch (error) {
    // V8 quotes the text around the fault, which may be a secret.
    throw new XrpcError(
      'InvalidRequest',
      `${where}: ${describeError(error).replace(/^Unexpected token.*/s, 'it is not valid JSON')}`,
    )
  }
  return parsed(schema, json, where)
}

export function parseBody<T>(schema: z.ZodType<T>, body: unknown): T {
  return parseJson(schema, bodyText(body) || '{}', 'the body')
}

/** A schema for a whole number that arrives as text in a query string. */
export function wholeNumber(min: number, max: number) {
  return z
    .string()
    .regex(/^\d+$/, 'expected a whole number')
    .transform(Number)
    .pipe(z.number().min(min).max(max))
}
