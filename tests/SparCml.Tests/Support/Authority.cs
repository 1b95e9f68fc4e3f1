using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;

namespace SparCml.Tests.Support;

internal static class Authority
{
    /// <summary>Makes a new authority and a node certificate that it signed, and returns the HOCON that uses them.</summary>
    public static string Create(Scratch scratch, string name)
    {
        using ECDsa rootKey = ECDsa.Create(ECCurve.NamedCurves.nistP256), nodeKey = ECDsa.Create(ECCurve.NamedCurves.nistP256);
        var request = new CertificateRequest($"CN={name} authority", rootKey, HashAlgorithmName.SHA256);
        request.CertificateExtensions.Add(new X509BasicConstraintsExtension(true, false, 0, true));
        DateTimeOffset now = DateTimeOffset.UtcNow;
        using X509Certificate2 root = request.CreateSelfSigned(now.AddDays(-2), now.AddDays(2));
        using X509Certificate2 signed = new CertificateRequest($"CN={name} node", nodeKey, HashAlgorithmName.SHA256)
            .Create(root, now.AddDays(-1), now.AddDays(1), [1]);
        using X509Certificate2 node = signed.CopyWithPrivateKey(nodeKey);
        string certificate = scratch.Write($"{name}.pfx", node.Export(X509ContentType.Pkcs12, "secret")),
            authority = scratch.Write($"{name}.pem", root.ExportCertificatePem());
        return $"sparcml.tls {{ certificate = \"\"\"{certificate}\"\"\", password = secret, authority = \"\"\"{authority}\"\"\" }}";
    }
}
