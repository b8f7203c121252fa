import { decodeText, describeError } from '@skyweir/runtime'
import type { z } from 'zod'
import { XrpcError } from '../errors.ts'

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
  const { data, error } = schema.safeParse(json)
  const issue = error?.issues[0]
  if (issue)
    throw new XrpcError('InvalidRequest', `${[where, ...issue.path].join(', at ')}: ${issue.message}`)
  return data as T
}
