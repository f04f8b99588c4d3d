// Starts Swagger UI. With no validator, it asks nothing of any other host.

const domNode = document.getElementById("swagger-ui");
const isDark = matchMedia("(prefers-color-scheme: dark)").matches;
document.documentElement.classList.toggle("dark-mode", isDark);
SwaggerUIBundle({ domNode, url: domNode.dataset.url, validatorUrl: null, deepLinking: true });
