export function hang(): Promise<void> {
  return new Promise(() => {});
}
