/** Where blobs' bytes are kept. A location is a path, or an `s3://` URL. */
export interface Storage {
  locate(key: string): string
  put(location: string, bytes: Buffer, mimeType: string): Promise<void>
  remove(location: string): Promise<void>
}
