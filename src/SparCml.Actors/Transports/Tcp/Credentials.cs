using System.Net.Security;
using System.Security.Cryptography;
using System.Security.Cryptography.X509Certificates;
using System.Text;
using Akka.Configuration;

namespace SparCml.Actors.Transports;

/// <summary>How a node proves that it belongs: the shared token and, with TLS, a certificate from the one trusted authority.</summary>
internal sealed class Credentials
{
    public const int ProofBytes = 32;

    private readonly byte[] _token;
    private readonly X509Certificate2? _authority;

    public Credentials(Settings settings)
    {
        _token = Encoding.UTF8.GetBytes(settings.Token);
        if (settings.TlsCertificate.Length == 0)
            return;
        _authority = Load("authority", settings.TlsAuthority, () => X509CertificateLoader.LoadCertificateFromFile(settings.TlsAuthority));
        Certificate = Load("certificate", settings.TlsCertificate,
            () => X509CertificateLoader.LoadPkcs12FromFile(settings.TlsCertificate, settings.TlsPassword));
        if (!Certificate.HasPrivateKey || !Trusts(Certificate))
            throw new ConfigurationException(
                "sparcml.tls.certificate has to hold a private key, be valid today, and be signed by sparcml.tls.authority.");
    }

    /// <summary>Null without TLS.</summary>
    public X509Certificate2? Certificate { get; }

    /// <summary>Shows knowledge of the token, for this one statement.</summary>
    public byte[] Prove(ReadOnlySpan<byte> statement) => HMACSHA256.HashData(_token, statement);

    public bool Verifies(ReadOnlySpan<byte> statement, ReadOnlySpan<byte> proof) =>
        CryptographicOperations.FixedTimeEquals(Prove(statement), proof);

    /// <summary>
    /// Any certificate that the authority signed will do, whatever host it names: nodes come and go under addresses not known ahead.
    /// </summary>
    public bool Trusts(X509Certificate? certificate)
    {
        if (certificate is null)
            return false;
        using X509Certificate2 presented = X509CertificateLoader.LoadCertificate(certificate.GetRawCertData());
        using var chain = new X509Chain { ChainPolicy = Policy() };
        return chain.Build(presented);
    }

    public SslStream Secure(Stream connection, bool accepting)
    {
        var tls = new SslStream(connection);
        if (accepting)
        {
            tls.AuthenticateAsServer(new SslServerAuthenticationOptions
            {
                ServerCertificateContext = SslStreamCertificateContext.Create(Certificate!, null, offline: true),
                ClientCertificateRequired = true,
                CertificateChainPolicy = Policy(),
                RemoteCertificateValidationCallback = (_, certificate, _, _) => Trusts(certificate),
            });
        }
        else
        {
            tls.AuthenticateAsClient(new SslClientAuthenticationOptions
            {
                TargetHost = "sparcml",
                ClientCertificateContext = SslStreamCertificateContext.Create(Certificate!, null, offline: true),
                CertificateChainPolicy = Policy(),
                RemoteCertificateValidationCallback = (_, certificate, _, _) => Trusts(certificate),
            });
        }

        return tls;
    }

    private static X509Certificate2 Load(string key, string path, Func<X509Certificate2> load)
    {
        try
        {
            return load();
        }
        catch (Exception e) when (e is CryptographicException or IOException or UnauthorizedAccessException)
        {
            throw new ConfigurationException(
                $"The file {path}, which sparcml.tls.{key} names, cannot be read: {e.GetBaseException().Message}", e);
        }
    }

    // A stranger's certificate must not make this node fetch anything.
    private X509ChainPolicy Policy() => new()
    {
        TrustMode = X509ChainTrustMode.CustomRootTrust,
        CustomTrustStore = { _authority! },
        RevocationMode = X509RevocationMode.NoCheck,
        DisableCertificateDownloads = true,
    };
}
