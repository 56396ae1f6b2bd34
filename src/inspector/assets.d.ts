// The build writes assets.js from the files in page/. As a module, they survive an app's bundler.
export const html: string;
export const script: string;
export const styles: string;
